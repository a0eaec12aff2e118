"""The market engine. Outside programs import `gridclear` instead."""
