"""All that users call and get back. The work is done in the layers below."""
