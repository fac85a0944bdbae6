"""The study of estimators of a pmf."""
