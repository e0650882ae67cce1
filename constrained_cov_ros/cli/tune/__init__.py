"""The command that says which numbers to put into the sensors' drivers, and into the filter."""
