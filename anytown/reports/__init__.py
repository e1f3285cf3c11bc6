"""What people read: the text on the screen, the charts, and the page that holds them."""
