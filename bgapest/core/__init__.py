"""What every layer shares: errors, events, transforms and the model seam."""
