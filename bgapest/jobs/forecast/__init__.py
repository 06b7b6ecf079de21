"""The job behind `bgapest forecast`: runs the estimate and its samples through scenarios."""
