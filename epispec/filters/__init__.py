"""The state given the rows so far: Kalman and particle filters, and the schedule of rows that they follow."""
