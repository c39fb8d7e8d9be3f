"""Import paths that the manual of the first release named."""
