# The baseline that flies straight to the goal, blind to the wall and to people.
avoid: false
