"""The frozen results that users get, one to a file, and `load`."""
