"""Pictures in perspective, drawn by PyBullet from the snapshots of either back end."""
