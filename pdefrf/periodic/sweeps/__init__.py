"""The methods of a sweep that work in time: periodic, fourier and simulate."""
