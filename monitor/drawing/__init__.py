"""Maps and plots, as shapes that the page's templates write out in SVG."""
