"""From circuits to shots: planning, submitting and collecting."""
