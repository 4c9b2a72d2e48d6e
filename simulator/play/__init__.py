"""Playing one scenario: its clients, its faults, its operator and its end."""
