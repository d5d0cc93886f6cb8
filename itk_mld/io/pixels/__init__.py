"""What the formats share for pixels: streams of bytes, scaling, colour and the size limit."""
