"""The bundled flowgraphs."""
