"""From study files to a folder of pages, tables and figures. Nothing here knows any statistics."""
