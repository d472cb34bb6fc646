"""Any table that a person typed: encodings, separators, headers, numbers and names."""
