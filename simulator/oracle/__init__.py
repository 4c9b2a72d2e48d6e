"""What must hold, judged by the disks and by what clients were told."""
