"""What the commands share: their options, their input files and their printing.

`flags` declares the options, with the help of `value_types` and `config_file`. `options` and `rule_options` hold the
values that a command was given. These five modules are loaded for `--help`, so they must not import Numba.
"""
