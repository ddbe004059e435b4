"""All the code that leans on yt's private names."""
