"""What every layer shares: errors, events, options, transforms and the forward model's interface."""
