"""The record, the tables and the screen."""
