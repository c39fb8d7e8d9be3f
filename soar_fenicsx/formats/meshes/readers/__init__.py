"""One reader for each file format. Each returns a `RawMesh` and leaves the checks to `clean`."""
