"""All that the inversion may know of a problem. It and the PDE layer meet here and nowhere else."""
