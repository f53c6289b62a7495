"""What is done with fitted clusters."""
