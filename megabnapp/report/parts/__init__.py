"""What an analysis builds its section from: charts, brain maps, tables and the viewer."""
