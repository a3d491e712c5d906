"""Maps and plots. Each is built as a `Canvas` of paths and texts, which the page's templates write out as SVG."""
