"""From estimates to answers: intervals, regions, tests, designs, studies, posteriors and forecasts."""
