"""Other environments for the same sites, such as a future climate."""
