"""What every part uses: errors, messages, spellings, particles as columns, and units."""
