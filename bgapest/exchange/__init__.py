"""To and from PEST: importing a control file, and exporting an estimate."""
