"""What a transplant scenario may say."""
