"""From rules' expressions to machine code that scores a group."""
