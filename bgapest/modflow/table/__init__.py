"""The user's tables of measurements, and what each row means in the simulation."""
