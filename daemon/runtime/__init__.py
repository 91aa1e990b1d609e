"""What keeps the daemon going: its clock, threads, health and logs."""
