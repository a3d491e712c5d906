"""The compiled dynamic programme that aligns pairs of curves."""
