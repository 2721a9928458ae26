"""What must a person be told?"""
