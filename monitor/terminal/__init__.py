"""What the commands share: their options, their input files and their printing."""
