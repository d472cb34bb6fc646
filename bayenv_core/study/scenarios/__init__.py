"""Reading the genetic offset's scenarios: other environments for the sites, such as a future climate."""
