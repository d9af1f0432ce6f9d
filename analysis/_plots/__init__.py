"""Pictures. Each function draws results that it is handed, on axes that it may be handed."""
