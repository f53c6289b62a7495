def entry_column(schema):
    return schema.entry_column
