"""The functions that users call, such as ``run`` and ``fit``. Each joins the layers below."""
