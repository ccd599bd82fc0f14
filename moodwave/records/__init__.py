"""Earlier homes of public names. New code imports them from where these modules do."""
