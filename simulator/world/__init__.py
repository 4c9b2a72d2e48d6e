"""What the services run on: time, processes, disks and a network, all made of memory."""
