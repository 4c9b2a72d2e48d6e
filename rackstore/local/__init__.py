"""A whole store on one machine: its folder, and the keeper that runs its processes."""
