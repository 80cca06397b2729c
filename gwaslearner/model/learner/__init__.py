"""LEARNER: its objective, solvers and tuning."""
