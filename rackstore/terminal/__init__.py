"""What people see of a command: lines, tables and progress bars."""
