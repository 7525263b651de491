"""What a measured curve says about the vessel, with no model fitted."""
