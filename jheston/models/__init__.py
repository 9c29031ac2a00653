"""Models: parameters and their transforms, a file each."""
