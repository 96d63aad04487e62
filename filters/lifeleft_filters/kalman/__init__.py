"""The Kalman filter over a level and a rate, banks of such filters, and their first-passage times."""
