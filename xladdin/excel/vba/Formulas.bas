' One wrapper for each formula in the registry.
Option Explicit

Private Python As New PythonServer
${wrappers}
