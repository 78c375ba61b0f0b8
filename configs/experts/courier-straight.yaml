# The baseline that does the job while it ignores obstacles and people.
avoid: false
