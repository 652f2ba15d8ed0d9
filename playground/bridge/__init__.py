"""The Python that runs in the page's worker. The page calls `service.Service.answer`, with JSON in and out."""
