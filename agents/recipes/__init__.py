"""What a training recipe says, and the scenes and the teacher that it names. None of it needs torch."""
