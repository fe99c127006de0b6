"""ParaView files, plots and the report."""
