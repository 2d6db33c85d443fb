"""First specs: guessed from files, copied from the shipped ones, or translated from another tool."""
